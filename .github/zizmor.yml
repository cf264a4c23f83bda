rules:
  unpinned-uses:
    config:
      policies:
        # GitHub's own actions may be pinned to a tag. Other actions must be pinned to a commit.
        actions/*: ref-pin
