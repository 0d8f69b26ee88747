"""A mail server on loopback that keeps what it is sent."""

import email
import email.policy
import socketserver
import threading


class MailServer(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Session)
        self.mails = []  # each its subject, a blank line and its body
        self.environment = {
            "LABSYS_SMTP_HOST": "127.0.0.1",
            "LABSYS_SMTP_PORT": str(self.server_address[1]),
            "LABSYS_SMTP_TLS": "0",
        }
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def saying(self, *texts):
        return [mail for mail in self.mails if all(text in mail for text in texts)]

    def stop(self):
        self.shutdown()
        self.server_close()


class _Session(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                lines = iter(lambda: self.rfile.readline() or b".\r\n", b".\r\n")
                mail = email.message_from_bytes(b"".join(lines), policy=email.policy.default)
                self.server.mails.append(f"{mail['Subject']}\n\n{mail.get_content()}")
            self.wfile.write(b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 ok\r\n")
