"""Headless Chromium, which can reach loopback alone."""

import html
import json
import re
import subprocess

from tests.support.commands import need_program


def chromium(profile, *arguments):
    """The command."""
    browser = [need_program("chromium"), "--headless", "--no-sandbox", "--disable-gpu"]
    browser += [
        f"--user-data-dir={profile}",
        "--disable-background-networking",
        "--no-proxy-server",
    ]
    return [*browser, "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", *arguments]


def dom_of(profile, *arguments):
    done = subprocess.run(chromium(profile, "--dump-dom", *arguments), capture_output=True)
    return done.stdout.decode()


# The page is in a frame, since a headless window cannot be as narrow as a phone.
_PROBE = """<meta charset="utf-8"><iframe src="NAME" style="width: WIDTHpx; height: 900px" onload="
const page = this.contentDocument, root = page.documentElement, window = this.contentWindow;
const all = (selector, within = page) => [...within.querySelectorAll(selector)];
all('details').forEach(one => one.open = true);
const text = page.body.innerText;
const crowded = all('.ticks').some(axis => all('span', axis).map(one => one.getBoundingClientRect())
  .some((box, n, boxes) => box.right > window.innerWidth || n && box.left < boxes[n - 1].right));
const pointedAt = all('.plot').map(plot => {
  plot.scrollIntoView();
  const box = plot.getBoundingClientRect();
  const under = page.elementFromPoint(box.left + 0.45 * box.width, box.top + 0.4 * box.height);
  under.closest('.reading')?.focus();
  return plot.innerText.trim();
});
document.body.textContent = JSON.stringify({
  width: window.innerWidth, text, crowded, pointed_at: pointedAt, scripts: page.scripts.length,
  cut_off: Math.max(...[root, ...all('.scroll, td')].map(one => one.scrollWidth - one.clientWidth)),
  ticks: all('.ticks').map(axis => all('span', axis).map(one => one.innerText)),
  lines: all('svg path').map(path => path.getTotalLength())})"></iframe>"""


def look_at(page, width):
    """What a reader sees of a file at this width, once it is checked that nothing is cut off."""
    probe = page.with_name("probe.html")
    probe.write_text(_PROBE.replace("NAME", page.name).replace("WIDTH", str(width)))
    dom = dom_of(page.with_name("profile"), "--allow-file-access-from-files", probe.as_uri())
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", dom)[1]))
    fit = (seen["width"], seen["cut_off"], seen["crowded"])
    assert fit == (width, 0, False), fit
    return seen
