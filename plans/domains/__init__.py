"""Search domains: the surfaces, lines, planes and volumes in which a maximum is sought."""
