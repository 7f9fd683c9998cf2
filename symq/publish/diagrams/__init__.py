"""From a model to a sketch, to a scene with coordinates, to TikZ or SVG."""
