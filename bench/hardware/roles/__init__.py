"""What each kind of instrument does for a channel: how it is armed, read and made safe."""
