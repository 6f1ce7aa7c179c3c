"""Files and pipes as a transport: events and tables in, JSON Lines and a checkpoint out."""
