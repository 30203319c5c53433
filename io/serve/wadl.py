"""A service's `application.wadl`, from which clients learn the parameters that work."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from .parameters import Method, Service

_NAMESPACES = {
    "xmlns": "http://wadl.dev.java.net/2009/02",
    "xmlns:xs": "http://www.w3.org/2001/XMLSchema",
}
_FAILURES = "204 400 403 404 413 414 500 503"


def wadl(service: Service, origin: str) -> bytes:
    """`origin` is the server as the client knows it, such as `http://localhost:8080`."""
    application = Element("application", _NAMESPACES)
    SubElement(application, "doc", title=f"fdsnws-{service.name}").text = service.summary
    resources = SubElement(application, "resources", base=origin + service.path)
    for method in service.methods:
        _add_method(SubElement(resources, "resource", path=method.name), method)
    for path, media_type in (("version", "text/plain"), ("application.wadl", "application/xml")):
        get = SubElement(SubElement(resources, "resource", path=path), "method", name="GET")
        SubElement(SubElement(get, "response"), "representation", mediaType=media_type)
    indent(application)
    return bytes(tostring(application, "utf-8", xml_declaration=True))


def _add_method(resource: Element, method: Method) -> None:
    get = SubElement(resource, "method", name="GET", id=method.name)
    request = SubElement(get, "request")
    for each in method.parameters:
        element = SubElement(request, "param", name=each.name, style="query")
        element.set("type", f"xs:{each.type.xsd}")
        if each.default is not None:
            element.set("default", each.default)
        SubElement(element, "doc", title=each.meaning)
        for option in each.type.options:
            SubElement(element, "option", value=option)
    post = SubElement(resource, "method", name="POST", id=f"{method.name}POST")
    SubElement(SubElement(post, "request"), "representation", mediaType="text/plain")
    for verb in (get, post):
        success = SubElement(verb, "response", status="200")
        for media_type in method.media_types:
            SubElement(success, "representation", mediaType=media_type)
        failure = SubElement(verb, "response", status=_FAILURES)
        SubElement(failure, "representation", mediaType="text/plain")
