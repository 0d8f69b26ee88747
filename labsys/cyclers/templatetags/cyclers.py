from typing import Any

from django import template

from labsys.cyclers.models import FollowedTest
from labsys.recordings.models import Recording

register = template.Library()


@register.inclusion_tag("cyclers/recording_panel.html", takes_context=True)
def cycler_panel(context: Any, recording: Recording) -> dict[str, Any]:
    """Show where a followed recording comes from, and which recording supersedes which."""
    files = Recording.objects.filter(file__isnull=False).only("name", "source").order_by("-updated_at")
    return {
        "test": FollowedTest.objects.filter(recording=recording).select_related("cycler", "superseded_by").first(),
        "superseded": Recording.objects.filter(followed_test__superseded_by=recording).only("name", "source"),
        "files": files[:100],
        **{key: context.get(key) for key in ("recording", "user", "csrf_token")},
    }
