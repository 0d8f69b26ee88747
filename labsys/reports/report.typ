// The layout of a report. All its words come from the content document, as strings.
#let doc = json(bytes(sys.inputs.content))
#let issue = doc.issue

#let ink = rgb("#17212b")
#let muted = rgb("#566270")
#let accent = rgb("#123f52")
#let hairline = 0.4pt + rgb("#c9d0d8")
#let sunk = rgb("#eef1f4")
#let good = (rgb("#14632f"), rgb("#dcf3e3"))
#let bad = (rgb("#a11a14"), rgb("#fde3e1"))
#let warn = (rgb("#754700"), rgb("#fdeecb"))
#let tones = (
  pass: good, met: good, fail: bad, violated: bad, invalid: warn, unverified: warn, incomplete: warn,
  measured: (rgb("#144f9c"), rgb("#dfebfb")),
)
#let tone(status) = tones.at(status, default: (muted, sunk))

// A long word, such as a serial number, may break anywhere rather than run out of its cell.
#let words(value) = {
  show regex("[!-~]{26,}"): word => word.text.clusters().map(box).join(h(0pt))
  show regex("[0-9] (%|°C|K|V|A|Ah|W|Wh|Ω|h|s|min)\\b|[0-9] %"): amount => amount.text.replace(" ", "\u{a0}")
  value
}
#let small(body) = text(7.5pt, fill: muted, body)
#let badge(status, size: 7pt) = if status != "" {
  box(fill: tone(status).last(), radius: 2pt, inset: (x: 4pt), outset: (y: 2.4pt),
    text(size, weight: "bold", fill: tone(status).first(), upper(status)))
}
#let callout(colours, body) = block(
  width: 100%, fill: colours.last(), stroke: (left: 3pt + colours.first()), inset: (x: 10pt, y: 8pt), body,
)

#let data-table(spec) = {
  let kinds = spec.columns.map(column => column.kind)
  let width(index, kind) = {
    let lengths = spec.rows.map(row => row.at(index).clusters().len())
    if kind == "half" { return 40fr }
    if "half" in kinds { return auto }
    if "text" not in kinds { // a share of the page by what cannot wrap: the longest value, or word of the title
      let titled = spec.columns.at(index).name.split().map(word => word.clusters().len())
      return (calc.min(calc.max(..lengths, ..titled), 24) + 3) * 1fr
    }
    if kind != "text" and not (kind == "name" and calc.max(..lengths) > 24) { return auto }
    calc.clamp((lengths.sum() / lengths.len() + calc.max(..lengths)) / 2, 18, 60) * 1fr
  }
  set text(if kinds.len() > 9 { 7pt } else { 8pt })
  // A cell without width that spans two rows keeps them on one page, so that no first or last row stands alone.
  let count = spec.rows.len()
  let tied = count > 8 and spec.rows.flatten().all(cell => cell.len() <= 600)
  let tie(y) = if not tied or y not in (0, 1, count - 2, count - 1) { (table.cell(inset: 0pt)[],) } else if y in (0, count - 2) {
    (table.cell(rowspan: 2, breakable: false, inset: 0pt)[],)
  } else { () }
  block(breakable: count > 8 or spec.rows.flatten().map(str.len).sum() > 1500, table(
    columns: kinds.enumerate().map(((index, kind)) => width(index, kind)) + (0pt,),
    align: (x, y) => (if kinds.at(x, default: "") == "number" { right } else { left }) + (if y == 0 { bottom } else { top }),
    inset: (x: if kinds.len() > 9 { 3pt } else { 5pt }, y: 4pt),
    stroke: (_, y) => (bottom: hairline),
    fill: (_, y) => if y == 0 { sunk },
    table.header(..spec.columns.map(column => text(0.94em, weight: "bold", fill: accent, column.name)), table.cell(inset: 0pt)[]),
    ..spec.rows.enumerate().map(((y, row)) => row.zip(kinds).map(((cell, kind)) => table.cell(
      breakable: cell.len() > 600, if kind == "status" { badge(cell) } else { words(cell) },
    )) + tie(y)).flatten(),
  ))
}

#let facts(spec, size: 8.5pt) = {
  let paired = spec.columns == 2
  let label = if spec.rows.all(row => row.first().len() <= 16) { 0.5fr } else { 1.5fr }
  let cells(row) = (text(fill: muted, row.first()), words(row.last()))
  let short = spec.rows.filter(row => paired and row.last().len() <= 60)
  let long = spec.rows.filter(row => row not in short)
  set text(if paired { 8pt } else { size })
  // A table of settings stays whole; a record with long entries may break.
  block(breakable: spec.rows.len() > 40 or spec.rows.flatten().map(str.len).sum() > 2000, grid(
    columns: if paired { (label, 1fr, label, 1fr) } else { (32mm, 1fr) },
    inset: (y: 3.6pt, right: 8pt),
    stroke: (bottom: hairline),
    ..short.map(cells).flatten(),
    ..if calc.odd(short.len()) { (grid.cell(colspan: 2)[],) },
    ..long.map(row => (cells(row).first(), grid.cell(colspan: if paired { 3 } else { 1 }, cells(row).last()))).flatten(),
  ))
}

#let show-block(spec) = {
  if spec.type == "heading" { heading(level: 2, spec.text) }
  if spec.type == "text" { par(if spec.small { small(spec.text) } else { words(spec.text) }) }
  if spec.type == "list" {
    block(breakable: spec.entries.map(str.len).sum() > 800, text(8.5pt, list(..spec.entries.map(words))))
  }
  if spec.type == "facts" { facts(spec) }
  if spec.type == "table" { data-table(spec) }
  if spec.type == "figure" {
    block(breakable: false, above: 14pt, {
      image(spec.file, width: 100%, alt: spec.caption)
      v(-6pt)
      align(center, small[*Figure #spec.number.* #spec.caption])
    })
  }
}

#let marks = {
  if issue == none { badge("draft · not approved", size: 8pt) }
  if doc.simulated {
    h(4pt)
    box(fill: warn.last(), radius: 2pt, inset: (x: 4pt), outset: (y: 2.4pt),
      text(8pt, weight: "bold", fill: warn.first())[SIMULATED DATA])
  }
}

#set document(title: "Test report " + doc.reference, author: doc.lab.name)
#set text(9pt, font: json(bytes(sys.inputs.fonts)), fallback: false, fill: ink, lang: "en", region: "GB")
#set par(leading: 0.55em, spacing: 0.9em)
#set page(
  paper: "a4",
  margin: (left: 21mm, right: 17mm, top: 22mm, bottom: 21mm),
  header: context if here().page() > 1 {
    grid(columns: (1fr, auto), inset: (bottom: 6pt), stroke: (bottom: hairline), align: bottom,
      small(doc.lab.name), marks)
  } else { align(right, marks) },
  footer: context grid(
    columns: (1fr, auto), inset: (top: 6pt), stroke: (top: hairline),
    small[Test report *#doc.reference*],
    small[Page #here().page() of #counter(page).final().first()],
  ),
  background: if issue == none { rotate(-50deg, text(110pt, weight: "bold", fill: rgb("#f2f4f6"))[DRAFT]) },
)
#show heading.where(level: 1): set text(12pt, fill: accent)
#show heading.where(level: 1): set block(above: 0pt, below: 5pt)
#show heading.where(level: 2): set text(9.5pt, fill: accent)
#show heading.where(level: 2): set block(above: 14pt, below: 6pt)

// ---------- First page ----------
#grid(
  columns: (1fr, auto), inset: (bottom: 9pt), stroke: (bottom: 1.4pt + accent), align: horizon,
  {
    text(13pt, weight: "bold", fill: accent, words(doc.lab.name))
    if doc.lab.address != "" { block(above: 7pt, text(8.5pt, fill: muted, words(doc.lab.address))) }
  },
  if doc.lab.logo != "" { box(width: 55mm, align(right, image("logo.png", height: 18mm, fit: "contain", alt: "Logo"))) },
)
#v(8mm)
#grid(
  columns: (1fr, auto), align: bottom,
  text(24pt, weight: "bold", fill: accent)[Test report],
  text(13pt, weight: "bold")[#if issue != none [No. ]#doc.reference],
)
#block(above: 12pt, text(13pt, words(doc.subject)))
#block(above: 7pt, below: 14pt, text(fill: muted, doc.standard))
#if doc.replaces != "" { callout((muted, sunk), words(doc.replaces)) }
#facts(doc.particulars.first(), size: 9pt)
#v(3mm)
#callout(tone(doc.verdict), grid(
  columns: (auto, 1fr), column-gutter: 14pt, align: horizon,
  text(16pt, weight: "bold", fill: tone(doc.verdict).first(), upper(doc.verdict)),
  {
    text(9.5pt, weight: "bold", doc.statement)
    if doc.reservations.len() > 0 { block(above: 6pt, text(8.5pt, doc.reservations.join("\n"))) }
  },
))
#doc.glance.map(show-block).join()
#v(1fr)
#block(breakable: false, above: 14pt, {
  let signed(role, name) = { small(role); block(above: 5pt, text(weight: "bold", words(name))) }
  grid(
    columns: (1fr, 1fr, 26mm, auto), column-gutter: 10pt, inset: (top: 8pt), grid.hline(stroke: hairline),
    signed("Tested by", if doc.testers == "" { "–" } else { doc.testers }),
    signed("Approved by", if issue == none { "Not yet approved" } else { issue.approver }),
    signed("Date of issue", if issue == none { "–" } else { issue.date }),
    if issue != none {
      link(issue.status_url, align(center, stack(spacing: 6pt,
        image("qr.svg", width: 22mm, alt: "QR code of the status page"), small[Is it still valid?])))
    },
  )
  [#par(small(doc.closing)) <closing>]
})
// What has spilled over does not get a page to itself.
#context if query(<closing>).all(each => each.location().page() == 1) { pagebreak() }

// ---------- Sections ----------
#if doc.sections.len() > 6 {
  outline(title: block(below: 10pt)[Contents], depth: 1)
}
#for (index, section) in doc.sections.enumerate() {
  block(sticky: true, above: 22pt, below: 9pt, grid(
    columns: (1fr, auto), inset: (bottom: 6pt), stroke: (bottom: 0.9pt + accent), align: bottom,
    {
      heading(level: 1)[#(index + 1)#h(8pt)#words(section.title)]
      if section.subtitle != "" { text(8.5pt, fill: muted, section.subtitle) }
    },
    badge(section.verdict, size: 10pt),
  ))
  let (..leading, last) = section.blocks.map(show-block)
  leading.join()
  if index < doc.sections.len() - 1 { last } else { block(sticky: true, last) } // so that the end is never alone
}

#block(breakable: false, above: 18pt, {
  if issue != none {
    par(small[
      This file is sealed with the laboratory's key, whose certificate has the SHA-256 fingerprint \
      #issue.fingerprint. \
      Every result can be recomputed from the report's evidence bundle with _labsys verify_. \
      Whether the report is still valid shows at #link(issue.status_url, issue.status_url)
    ])
  }
  grid(
    columns: (1fr, auto, 1fr), column-gutter: 8pt, align: horizon,
    line(length: 100%, stroke: hairline), text(weight: "bold", fill: accent)[End of report], line(length: 100%, stroke: hairline),
  )
})
