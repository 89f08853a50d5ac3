"""What an experiment file may say. Nothing here opens a log."""
