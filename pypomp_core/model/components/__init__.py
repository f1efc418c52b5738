"""A model's components, such as rprocess and dmeasure: tracing them and checking them."""
