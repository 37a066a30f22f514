"""Images: from instrument files and their exports to pixels by features."""
