"""The live link, which carries datagrams and IP packets over the radio."""
