"""The barrier functions of a phase, as rows of the QP."""
