"""Start `knockon app` as a user would, and talk to it."""

import http.client
import json
import os
import subprocess
import sys
import zipfile
from contextlib import contextmanager
from io import BytesIO
from urllib.parse import quote, urlsplit

KNOCKON = [sys.executable, "-c", "from knockon.cli.main import main; main()"]
BOOK = """id,name,sector,exposure,pd,lgd
Plant,The Plant,Cars,900,0.02,0.5
Shop,The Shop,Retail,250,0.03,0.4
Farm,The Farm,Food,400,0.01,0.3
"""
LINKS = "firm,depends_on,share\nShop,Plant,0.4\n"


class App:
    def __init__(self, process, temporary):
        self.temporary = temporary
        self.process, self.link = process, process.stdout.readline().strip()
        assert self.link, process.stderr.read()
        parts = urlsplit(self.link)
        self.host, self.port, self.origin = parts.netloc, parts.port, f"http://{parts.netloc}"
        self.cookie = self.request("GET", f"/?{parts.query}", cookie="")[1]["Set-Cookie"].split(
            ";"
        )[0]

    def request(self, method, path, body=None, cookie=None, **headers):
        """The status, the headers and the body."""
        connection = http.client.HTTPConnection(self.host, timeout=120)
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        try:
            connection.request(
                method, path, body, {"Cookie": self.cookie if cookie is None else cookie, **headers}
            )
            response = connection.getresponse()
            return response.status, response.headers, response.read()
        finally:
            connection.close()

    def get(self, path):
        status, _, body = self.request("GET", path)
        assert status == 200, body
        return body

    def post(self, path, **body):
        status, _, reply = self.request(
            "POST", path, json.dumps(body), Content_Type="application/json"
        )
        assert status == 200, reply
        return json.loads(reply)

    def settled(self):
        while (state := json.loads(self.get("/state?wait")))["job"]:
            pass
        return state

    def edit(self, do, **change):
        self.post("/edit", do=do, **change)
        return self.settled()

    def put(self, table, name, data):
        data = data.encode() if isinstance(data, str) else data
        assert self.request("PUT", f"/files/{table}?name={quote(name)}", data)[0] == 200
        return self.settled()

    def ask(self, question, **form):
        """The answer's JSON document."""
        self.post("/ask", question=question, **form)
        state = self.settled()
        assert state["failure"] is None, state["failure"]
        return json.loads(self.get(f"/answers/{len(state['answers'])}/result.json"))

    def unpack(self, path, folder):
        zipfile.ZipFile(BytesIO(self.get(path))).extractall(folder)
        return folder


@contextmanager
def running(*arguments, temporary, folder=None):
    command = [*KNOCKON, "app", *map(str, arguments), "--port", "0", "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    settings = os.environ | {"TMPDIR": str(temporary)}
    with subprocess.Popen(command, env=settings, cwd=folder, **pipes) as process:
        try:
            yield App(process, temporary)
        finally:
            process.terminate()
        assert "Traceback" not in (said := process.stderr.read()), said


def figures(document):
    """All of it but the times."""
    return {name: part for name, part in document.items() if name != "seconds"}
