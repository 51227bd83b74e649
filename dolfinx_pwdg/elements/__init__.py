"""Large elements that carry outgoing waves and corner functions, whatever the mesh."""
