"""Steps, derivations, verdicts and systems of equations, and how they are rechecked."""
