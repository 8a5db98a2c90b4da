"""An OAuth token endpoint on loopback, whose unsigned tokens Kafka's own validator takes."""

import base64
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus

CLIENT, SECRET = "app", "s3cret: with+signs"


def unsigned_token(seconds):
    now = time.time()
    parts = ({"alg": "none"}, {"sub": CLIENT, "iat": now - 3_600, "exp": now + seconds})
    encoded = (base64.urlsafe_b64encode(json.dumps(part).encode()).decode() for part in parts)
    return "".join(f"{part.rstrip('=')}." for part in encoded)


class TokenEndpoint(ThreadingHTTPServer):
    """`issued` and `forms` record its work. Set `answer` to a status and a body to break it."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/token"
        self.lifetime, self.answer, self.issued, self.forms = 3_600, None, [], []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = self.rfile.read(int(self.headers["Content-Length"])).decode()
        self.server.forms.append(dict(parse_qsl(form)))
        status, body = self.server.answer or self._issue()
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def _issue(self):
        login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        if list(map(unquote_plus, login.split(":"))) != [CLIENT, SECRET]:
            return 401, {"error": "invalid_client", "error_description": login}
        self.server.issued.append(token := unsigned_token(self.server.lifetime))
        return 200, {"access_token": token, "expires_in": self.server.lifetime}

    def log_message(self, *_):
        pass
