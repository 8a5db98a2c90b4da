"""State that a released version wrote, which every later one must carry on from."""
