"""What moves a replica: FSBD and FMC, each in a fast scheme and in the published one."""
