"""Where to fly: how much track, the lines, and the sorties that fly them."""
