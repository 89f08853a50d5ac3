"""What every part needs: errors, units, files and quantities."""
