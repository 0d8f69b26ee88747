"""Where each page's Help link leads."""

from labsys.manual.pages import address

# By the manual's page and anchor: the names of the routes. A namespace stands for those of its routes not named here.
_ROUTES = {
    "technician": "runs",
    "technician#before-the-first-test": "samples",
    "technician#starting-a-test": "runs:start runs:prepare",
    "technician#while-it-runs": "board runs:run",
    "technician#finding-things": "board:search runs:runs",
    "engineer#campaigns": "campaigns",
    "engineer#comparing": "board:compare",
    "written-procedures": "written",
    "written-procedures#steps": "written:new written:edit",
    "reports": "reports",
    "reports#review": "reports:list reports:report",
    "reports#audit-trail": "audit",
    "recordings": "recordings",
    "recordings#from-a-recording-to-a-verdict": "recordings:verdict recordings:waiting",
    "analysis": "recordings:recording recordings:run-analysis",
    "importing#from-a-file-to-a-verdict": "imports",
    "rigs": "rigs",
    "rigs#a-simulated-rig": "rigs:new-simulated",
    "rigs#a-real-rig": "rigs:new-hardware rigs:cutoff",
    "rigs#a-blocked-rig": "rigs:unblock",
    "rigs#accuracy-and-calibration": "rigs:instruments rigs:instrument rigs:new-instrument rigs:edit-instrument "
    "rigs:new-calibration rigs:edit-calibration",
    "management-systems#set-up": "rigs:signals",
    "management-systems#what-each-use-does": "rigs:signal",
    "cyclers": "cyclers",
    "cyclers#adding-a-cycler": "cyclers:new cyclers:edit",
    "cyclers#starting-and-stopping-a-schedule": "cyclers:channel cyclers:command",
    "safety#pause-resume-and-stop": "runs:pause runs:resume runs:stop runs:stop-all runs:abandon",
    "access#roles": "accounts",
    "access#the-labs-settings": "accounts:lab",
    "access#api-tokens": "accounts:tokens accounts:new-token accounts:revoke-token",
    "operations#status": "operations",
    "operations#recheck-old-verdicts": "rechecks runs:evaluate-again",
    "operations#report-numbers-and-ids": "reports:numbers",
    "api": "api",
    "api#events": "events",
}
TARGETS = {route: target for target, routes in _ROUTES.items() for route in routes.split()}


def help_address(route: str) -> str:
    """Return the address of the help for a route such as `runs:start`, or "" if it has none."""
    target = TARGETS.get(route) or TARGETS.get(route.partition(":")[0])
    return address(*target.split("#")) if target else ""
