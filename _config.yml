title: Statistics for Mass Spectrometry Imaging and Metabolomics
author: The msibook developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", _build, dist, tests, benchmarks, scripts, msibook, README.md, CHANGELOG.md, "**.ipynb_checkpoints"]

execute:
  execute_notebooks: cache
  timeout: 900
  stderr_output: error

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

bibtex_bibfiles:
  - book/_bib/io.bib
  - book/_bib/fold-change.bib
  - book/_bib/spatial.bib
  - book/_bib/bayes.bib
  - book/_bib/colocalization.bib
  - book/_bib/markers.bib
  - book/_bib/pls.bib
  - book/_bib/quality.bib
  - book/_bib/chemometrics.bib

sphinx:
  recursive_update: true
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx_exercise
    - sphinx-mathjax-offline
  local_extensions:
    captions: book/_ext
    case_studies: book/_ext
    downloads: book/_ext
    execute: book/_ext
    layouts: book/_ext
    no_thebe: book/_ext
    publishing: book/_ext
    results: book/_ext
    run_times: book/_ext
    short_names: book/_ext
    signatures: book/_ext
  config:
    nb_execution_raise_on_error: true
    nb_merge_streams: true
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [book.js]
    html_favicon: book/_static/favicon.svg
    html_context: {default_mode: auto}
    # The sidebar has a search box already.
    html_theme_options: {navbar_persistent: []}
    myst_heading_anchors: 3
    add_module_names: false
    toc_object_entries_show_parents: hide
    bibtex_default_style: plain
    autodoc_typehints: none
    autodoc_member_order: bysource
    napoleon_use_ivar: true
    napoleon_use_rtype: false
    default_role: py:obj
    # MyST takes each footcite for a Markdown footnote and misses its definition.
    suppress_warnings: [myst.footnote]
    myst_footnote_transition: false
