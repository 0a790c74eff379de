"""Where the web application has the control for a command-line option that a message may name.

A setting that is not listed is titled after its name, under Results if it is the group level's and
otherwise under Run.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Control:
    """`page` is the step in the page's address, and `title` the words beside the control."""

    page: str
    title: str


# By the option's field name.
CONTROLS = {
    "segment_lesion": Control("run", "Propose lesion outlines"),
    "participant_label": Control("run", "Animals"),
    "session_label": Control("run", "Sessions"),
    "nprocs": Control("run", "Processors"),
    "group_by": Control("results", "Compare by"),
    "reference_group": Control("results", "Against"),
    "primary": Control("results", "Primary outcome"),
    "covariates": Control("results", "Adjust for"),
    "correlate_with": Control("results", "Correlate with"),
    "cluster_by": Control("results", "Animals that belong together"),
    # Those of aidamri-tools convert.
    "plan": Control("study", "Convert the scans"),
    "save_plan": Control("study", "Convert the scans"),
    "position": Control("study", "How it lay"),
    "overwrite": Control("study", "Convert every scan again"),
    # Those of aidamri-tools plot and export.
    "session": Control("results", "Session"),
    "group": Control("results", "Group"),
    "matrix": Control("results", "Matrix"),
    "width": Control("results", "Width"),
    "slices_mm": Control("results", "Slices (mm from bregma)"),
    "bids_dir": Control("study", "Change where to save"),
}
