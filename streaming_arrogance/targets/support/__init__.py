"""Where may a target have mass? Bounds, joint walls, and the search for regions that no draw enters."""
