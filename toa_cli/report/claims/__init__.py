"""The paper's claims, and our tables' verdicts on them."""
