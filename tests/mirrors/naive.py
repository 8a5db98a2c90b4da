"""The tracker's bookkeeping, worked out from nothing for every page. It shares only the rules."""

from stream_dedup.mirrors import overlaps
from stream_dedup.mirrors.overlaps import Overlap, Page, Site, Text
from stream_dedup.mirrors.rules import LEAST_TOKENS, new_verdict


class NaiveTracker:
    def __init__(self, watch):
        self.watch = watch
        self.serial = 0
        self.site_of, self.serial_of = {}, {}
        self.groups = []
        self.first, self.last, self.reported = {}, {}, {}

    def observe(self, id, name, size, matched):
        """The verdicts as (site, original, pages, share)."""
        self.serial += 1
        self.first.setdefault(name, self.serial)
        self.last[name] = self.serial
        self.site_of[id], self.serial_of[id] = name, self.serial
        self.groups = [group - {id} for group in self.groups]
        if size >= LEAST_TOKENS:
            joined = [group for group in self.groups if group & set(matched)]
            self.groups = [group for group in self.groups if group not in joined]
            self.groups.append({id}.union(*joined))
        sites, texts = self._rebuild()
        verdicts = []
        carriers = texts[-1].carriers if size >= LEAST_TOKENS else []
        for site in carriers:
            for original, overlap in sorted(site.overlaps.items(), key=lambda item: item[0].rank):
                touched = texts[-1] in overlap.copied and sites[name] in (site, original)
                if touched and (evidence := new_verdict(overlap)):
                    pair = site.name, original.name
                    self.reported[pair] = len(evidence.texts)
                    verdicts.append((*pair, len(evidence.texts), round(evidence.share, 4)))
        return verdicts

    def forget(self, id):
        self.site_of.pop(id, None)
        self.groups = [group - {id} for group in self.groups]
        self._rebuild()

    def _rebuild(self):
        self.first = {k: v for k, v in self.first.items() if k in self.site_of.values()}
        sites = {k: Site(k, k in self.watch, v, self.last[k]) for k, v in self.first.items()}
        texts = []
        for group in filter(None, self.groups):
            carriers = sorted({sites[self.site_of[id]] for id in group}, key=lambda s: s.rank)
            texts.append(text := Text(0, carriers=carriers))
            for id in group if self.watch and len(carriers) > 1 else ():
                page = Page(id, "", sites[self.site_of[id]], self.serial_of[id], False)
                text.pages.setdefault(page.site, set()).add(page)
            for place, site in enumerate(carriers):
                site.texts += 1
                for original in carriers[: min(place, overlaps.ORIGINALS_PER_TEXT)]:
                    if original.watched if self.watch else len(carriers) <= overlaps.MOST_CARRIERS:
                        overlap = site.overlaps.setdefault(original, Overlap(site, original))
                        overlap.copied[text] = overlap.taken[text] = 1
        live = {(s.name, o.name): v for s in sites.values() for o, v in s.overlaps.items()}
        self.reported = {pair: pages for pair, pages in self.reported.items() if pair in live}
        for pair, pages in self.reported.items():
            live[pair].reported = pages
        return sites, texts
