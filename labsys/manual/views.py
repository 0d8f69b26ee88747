from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe

from labsys.core.roles import Role, allow
from labsys.manual.contents import contents
from labsys.manual.pages import PICTURE_TYPES, all_pages, picture_files


@allow(Role.VIEWER)
@require_safe
def contents_page(request: HttpRequest) -> HttpResponse:
    return render(request, "manual/contents.html", {"groups": contents(all_pages())})


@allow(Role.VIEWER)
@require_safe
def page(request: HttpRequest, name: str) -> HttpResponse:
    pages = all_pages()
    if name not in pages:
        raise Http404
    return render(request, "manual/page.html", {"page": pages[name], "groups": contents(pages)})


@allow(Role.VIEWER)
@require_safe
def picture(request: HttpRequest, name: str) -> HttpResponse:
    path = picture_files().get(name)
    if path is None:
        raise Http404
    return HttpResponse(path.read_bytes(), content_type=PICTURE_TYPES[path.suffix])
