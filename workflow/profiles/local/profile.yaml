# One machine, all of its cores.
cores: all
quiet: [host, reason]
