"""The quark's action, and its Wilson-clover operator."""
