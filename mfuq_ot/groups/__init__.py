"""The papers' methods: weighted means over groups of models. Their numbers are frozen."""
