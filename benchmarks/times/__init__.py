"""One table of every command and public function, each beside a peer or a like job."""
