"""The scene, and the areas, libraries, labels and counts that become its dictionaries."""
