"""The mathematics: arrays in, arrays out. docs/model.md maps the symbols of the paper to names."""
