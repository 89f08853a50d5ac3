"""From a log's table to the readings and drives that are fitted."""
