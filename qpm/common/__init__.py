"""What every layer uses: errors, checks of options, files, text, progress and workers."""
