"""The Data Description Language of blockette 30 (SEED manual, appendix D)."""
