"""What surrounds every page: navigation, theme, controls, the player, background work and the URL."""
