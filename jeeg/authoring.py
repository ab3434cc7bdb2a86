"""All that a method of your own is written with. docs/architecture.md explains how the parts fit."""

from jeeg import losses
from jeeg.jobs import Batch, Job, Layout, Pool, draw, draw_each
from jeeg.methods.base import Method, Prediction, descend, job_by_job
from jeeg.settings import Settings, Training, static, traced

__all__ = [
    "Batch",
    "Job",
    "Layout",
    "Method",
    "Pool",
    "Prediction",
    "Settings",
    "Training",
    "descend",
    "draw",
    "draw_each",
    "job_by_job",
    "losses",
    "static",
    "traced",
]
