from django import template

from labsys.imports.exports import exports_of

register = template.Library()
register.filter("exports", exports_of)
