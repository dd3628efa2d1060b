"""FSBD and FMC, each in a fast scheme and the published one, behind one driver."""
