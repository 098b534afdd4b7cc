"""Following the log from other processes: the state of each channel, MQTT and alerts."""
