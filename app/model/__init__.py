"""The mathematics: arrays in, arrays out. docs/glossary.md has the paper's symbols."""
