"""What a browser would send for a page's inputs, without starting one."""

from html.parser import HTMLParser


class _Inputs(HTMLParser):
    def __init__(self):
        super().__init__()
        self.sent, self._skipping, self._select, self._textarea = {}, [], None, None

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        if tag == "template" or (tag == "fieldset" and (self._skipping or "disabled" in given)):
            self._skipping.append(tag)
        if self._skipping:
            return
        if tag == "input" and given.get("type") != "file":
            if given.get("type") != "checkbox" or "checked" in given:
                default = "on" if given.get("type") == "checkbox" else ""
                self.sent.setdefault(given["name"], []).append(given.get("value", default))
        elif tag == "select":
            self._select = given["name"]
        elif tag == "option" and self._select and ("selected" in given or self._select not in self.sent):
            self.sent[self._select] = [given["value"]]
        elif tag == "textarea":
            self._textarea = given["name"]
            self.sent[self._textarea] = [""]

    def handle_endtag(self, tag):
        self._select = None if tag == "select" else self._select
        self._textarea = None
        if self._skipping[-1:] == [tag]:
            self._skipping.pop()

    def handle_data(self, text):
        if self._textarea:
            self.sent[self._textarea][0] += text.replace("\n", "\r\n")


def inputs_of(html):
    """The texts of each input, by its name."""
    parser = _Inputs()
    parser.feed(html)
    return parser.sent
