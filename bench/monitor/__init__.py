"""Following the log from other processes: the web page, MQTT and alerts."""
