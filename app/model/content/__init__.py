"""What items are about, from their titles, categories and metadata: TF-IDF over hashed terms."""
