"""The controllers. Each names its problem in `gbcore.paper`, and its terms for a fast path."""
