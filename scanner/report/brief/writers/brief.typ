// The brief's pages. All text comes from brief.json as strings, and no package is imported.
#let brief = json("brief.json")
#let (ink, accent, muted, rule, band) = {
  ("ink", "accent", "muted", "rule", "band").map(name => rgb(brief.colours.at(name)))
}
#let tone(name) = brief.tones.at(name).map(rgb)

// A word too long for its column, such as a path or a hash, may break anywhere.
#let breakable(said) = {
  show regex("[^\s]{26,}"): word => word.text.clusters().map(box).join()
  said
}

#let words(spans) = for (said, style) in spans {
  if style == "" { breakable(said) }
  else if style == "bold" { strong(said) }
  else if style == "symbol" { emph(said) }
  else if style == "sub" { sub(typographic: false, size: 0.75em, said) }
  else if style == "code" { text(font: "DejaVu Sans Mono", size: 0.9em, breakable(said)) }
  else if style == "note" { text(fill: muted, breakable(said)) }
  else { text(fill: tone(style).first(), weight: "bold", said) }
}

#let aside(body) = text(size: 7.5pt, fill: muted, body)

#let show-heading(it) = {
  if it.new_page { pagebreak(weak: true) }
  let number = if it.number != "" { box(width: if it.level == 1 { 2em } else { 3.2em }, it.number) }
  heading(level: it.level, outlined: it.level < 3, number + words(it.text))
}

#let show-notice(it) = {
  let (colour, ground) = tone(it.tone)
  let title = text(fill: colour, weight: "bold", words(it.title))
  let box = block.with(width: 100%, fill: ground, stroke: (left: 2.5pt + colour), breakable: false)
  if it.large {
    box(inset: 14pt, below: 12pt, stack(
      spacing: 11pt, text(size: 18pt, title), text(size: 10pt, words(it.words)),
    ))
  } else {
    box(inset: (x: 9pt, y: 7pt), [#title #words(it.words)])
  }
}

#let show-picture(it) = block(breakable: false, width: 100%, above: 14pt, below: 14pt, {
  align(center, image(it.file, width: it.width_cm * 1cm, alt: it.alt))
  block(above: 6pt, aside(words(it.caption)))
})

#let show-table(it, size) = {
  let has-header = it.header.len() > 0
  let caption = if it.caption != none { block(sticky: true, below: 6pt, aside(words(it.caption))) }
  let cells = it.rows.map(row => row.enumerate().map(((column, cell)) => {
    let said = text(fill: if has-header or column > 0 { ink } else { muted }, words(cell))
    table.cell(breakable: cell.map(span => span.first().len()).sum(default: 0) > 1500, said)
  }))
  let header = it.header.map(cell => table.cell(
    fill: band, align: bottom, text(fill: accent, weight: "bold", words(cell)),
  ))
  let whole = {
    caption
    set text(size: size)
    set par(leading: 0.55em)
    table(
      columns: it.widths_cm.map(width => width * 1fr),
      inset: (x: 4.5pt, y: 0.55 * size),
      stroke: (x: none, y: 0.4pt + rule),
      ..if has-header { (table.header(..header),) },
      ..cells.flatten(),
    )
  }
  // A short table stays on one page.
  layout(room => block(
    above: 12pt, below: 12pt, breakable: measure(whole, width: room.width).height > 6cm, whole,
  ))
}

#let show-blocks(blocks, table-size) = for it in blocks {
  if it.kind == "Heading" { show-heading(it) }
  else if it.kind == "Notice" { show-notice(it) }
  else if it.kind == "Picture" { show-picture(it) }
  else if it.kind == "Table" { block(above: 12pt, below: 12pt, show-table(it, table-size)) }
  else if it.small { block(above: 0pt, aside(words(it.words))) }
  else { par(words(it.words)) }
}

#set document(title: brief.subject + ": " + brief.title)
#set text(font: "DejaVu Sans", size: 8.5pt, fill: ink, lang: "en", region: "ca", ligatures: false)
#set par(leading: 0.7em, spacing: 1.2em)
#set page(
  paper: "us-letter",
  margin: (x: 2.295cm, top: 2.5cm, bottom: 2.2cm),
  header: context grid(
    columns: (1fr, auto),
    align: bottom,
    if here().page() > 1 { aside[#brief.title: #brief.running_title] },
    text(size: 10pt, weight: "bold", fill: tone("exceeded").first(), brief.marks),
  ),
  footer: context aside[
    #brief.reference #h(1fr) Page #counter(page).display() of #counter(page).final().first()
  ],
)
#show "†": it => super(typographic: false, size: 0.8em, it)
#show heading: set text(fill: accent)
#show heading.where(level: 1): it => block(
  width: 100%, above: 24pt, below: 12pt, inset: (bottom: 6pt), stroke: (bottom: 1pt + accent),
  sticky: true, text(size: 12.5pt, it.body),
)
#show heading.where(level: 2): it => block(
  above: 19pt, below: 10pt, sticky: true, text(size: 10.5pt, it.body),
)
#show heading.where(level: 3): it => block(
  above: 15pt, below: 9pt, sticky: true, text(size: 9pt, fill: ink, it.body),
)
#show outline.entry.where(level: 1): set block(above: 10pt)
#show outline.entry.where(level: 1): set text(weight: "bold")
#set outline.entry(fill: text(fill: rule, weight: "regular", repeat(gap: 2pt)[.]))

#block(width: 100%, inset: (top: 16pt), below: 22pt, stroke: (top: 5pt + accent), stack(
  spacing: 14pt,
  text(size: 13pt, fill: muted, brief.title),
  {
    let size = if brief.subject.len() > 70 { 14pt } else { 22pt }
    text(size: size, weight: "bold", fill: accent, breakable(brief.subject))
  },
))
#show-blocks(brief.cover, 8.5pt)
#pagebreak()
#outline(title: "Contents", indent: 2em)
#pagebreak()
#show-blocks(brief.body, brief.table_pt * 1pt)
