"""Every kind of `[[assessments]]` table that a job may hold."""

from plans.procedures import AnyAssessment

__all__ = ["AnyAssessment"]
