title: sigacy
author: the sigacy project
copyright: "2026"
only_build_toc_files: true

# Inline execution runs every page at every build, and lets the prose quote a cell's numbers with {eval}.
execute:
  execute_notebooks: inline
  timeout: 600
  stderr_output: remove  # progress bars; _tools.py turns warnings into errors

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath]

html:
  use_multitoc_numbering: false

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx-mathjax-offline
  config:
    nb_execution_raise_on_error: true
    nb_execution_show_tb: true
    nb_eval_name_regex: ".+"
    nb_merge_streams: true
    nb_render_markdown_format: myst
    myst_heading_anchors: 3
    smartquotes: false
    autodoc_typehints: none
    napoleon_google_docstring: false
    napoleon_use_param: false  # keeps parameters that share a description on one line
    napoleon_use_rtype: false
    default_role: py:obj
    html_show_copyright: false
    html_title: sigacy
    html_theme_options:
      navbar_persistent: []
      use_download_button: false
      home_page_in_toc: true
