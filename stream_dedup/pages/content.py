"""A page's main content, without the menus that it shares with its neighbours."""

from resiliparse.extract.html2text import extract_plain_text


def main_text(html: str, extractor: str = "resiliparse") -> str:
    """The main content, or all visible text where the extractor finds none."""
    if extractor == "trafilatura":
        import trafilatura

        text = trafilatura.extract(html, include_comments=False) or ""
    else:
        text = extract_plain_text(html, main_content=True, alt_texts=False, list_bullets=False)
    return text if text.strip() else extract_plain_text(html, alt_texts=False, list_bullets=False)
