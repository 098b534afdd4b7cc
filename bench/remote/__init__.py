"""Steering or stopping a run from another program, even when its controller has gone."""
