"""Looking at configurations: pictures, animations and files for ParaView."""
