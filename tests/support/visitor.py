"""A signed-in visitor of the console, with no browser."""

import html
import re

from fastapi.testclient import TestClient

from tests.support.service import ADMIN_KEY


class SignedIn(TestClient):
    def __init__(self, api, key=ADMIN_KEY):
        super().__init__(api.http.app, follow_redirects=False)
        self.post("/sign-in", data={"key": key})
        self.token = re.search(r'name="form_token" value="(\w+)"', self.get("/").text)[1]

    def submit(self, path, fields, files=None):
        return self.post(path, data={**fields, "form_token": self.token}, files=files)


def text_of(response):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", response.text)).split())
