"""Released hooks that are now lists of listeners."""

from book.compat.adapters import hook

may_come = hook("expected")
before_review = hook("review_listeners")
on_policy = hook("policy_listeners")
