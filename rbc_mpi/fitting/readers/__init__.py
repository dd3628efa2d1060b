"""From the files that labs have to arrays in our units."""
