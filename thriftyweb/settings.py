"""Django settings. docs/configuration.md lists the environment variables."""

import warnings
from datetime import timedelta
from importlib.resources import files

import django_stubs_ext

from thrifty.budget import BudgetMode
from thrifty.config import get_preset
from thrifty.errors import ThriftyError
from thriftyweb import deployment, logs
from thriftyweb.deployment import env
from thriftyweb.home import open_home

django_stubs_ext.monkeypatch()  # Lets Django's classes take type arguments.

THRIFTY_HOME, _stored_key = open_home()
SECRET_KEY = deployment.text("THRIFTY_SECRET_KEY", _stored_key)
THRIFTY_PRESET = env.str("THRIFTY_PRESET", "default")
get_preset(THRIFTY_PRESET)  # A misspelt name stops the start, and not the first training.
THRIFTY_BUDGET_MODE = deployment.choice("THRIFTY_BUDGET_MODE", list(BudgetMode), BudgetMode.CEILING)
THRIFTY_EVALUATION_EPISODES = deployment.count("THRIFTY_EVALUATION_EPISODES")
THRIFTY_KEPT_VERSIONS = deployment.count("THRIFTY_KEPT_VERSIONS", 200)
THRIFTY_UNDO_DAYS = deployment.count("THRIFTY_UNDO_DAYS", 7)
THRIFTY_ROBOT_QUOTA_GB = deployment.count("THRIFTY_ROBOT_QUOTA_GB") or 100
THRIFTY_DISK_RESERVE_GB = deployment.count("THRIFTY_DISK_RESERVE_GB")

DEBUG = False
ALLOWED_HOSTS = ["localhost", "127.0.0.1", "[::1]", *env.list("THRIFTY_ALLOWED_HOSTS", default=[])]
CSRF_TRUSTED_ORIGINS = env.list("THRIFTY_TRUSTED_ORIGINS", default=[])
if _public := deployment.public_url():
    ALLOWED_HOSTS.append(_public.hostname)
    CSRF_TRUSTED_ORIGINS.append(f"{_public.scheme}://{_public.netloc}")
THRIFTY_PUBLIC_URL = _public.geturl().rstrip("/") if _public else ""
if _public and _public.scheme == "https":
    SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = SECURE_SSL_REDIRECT = True
    SECURE_SSL_HOST = _public.netloc
    SECURE_REDIRECT_EXEMPT = ["^api/", "^healthz$", "^metrics$"]  # For clients behind the proxy.
    SECURE_HSTS_SECONDS, SECURE_HSTS_INCLUDE_SUBDOMAINS = 365 * 86_400, True
    # Preloading is for a whole domain, and cannot be taken back, so it is its owner's to choose.
    SILENCED_SYSTEM_CHECKS = ["security.W021"]
# Cookies ignore ports, so Django's usual names would clash with other sites on localhost.
SESSION_COOKIE_NAME = "thriftyweb_session"
CSRF_COOKIE_NAME = "thriftyweb_csrf"

INSTALLED_APPS = [
    "frontend",
    "thriftyweb",
    "thriftyweb.accounts",
    "thriftyweb.fleet",
    "thriftyweb.jobs",
    "thriftyweb.training",
    "thriftyweb.journals",
    "thriftyweb.dashboard",
    "thriftyweb.upkeep",
    "thriftyweb.experiments",
    "thriftyweb.gateway",
    "thriftyweb.studies",
    "worker",
    "benchmarks",
    "django.contrib.admin",
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.sessions",
    "django.contrib.messages",
    "django.contrib.staticfiles",
    "axes",
]

MIDDLEWARE = [
    "django.middleware.security.SecurityMiddleware",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "thriftyweb.middleware.content_security_policy",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "thriftyweb.middleware.SignInRequiredMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "axes.middleware.AxesMiddleware",
    "thriftyweb.middleware.RefusalMiddleware",
]

ROOT_URLCONF = "thriftyweb.urls"
ASGI_APPLICATION = "thriftyweb.asgi.application"

TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
                "thriftyweb.page_context.top_of_page",
            ]
        },
    }
]

DATABASES = {"default": deployment.database(THRIFTY_HOME)}
REDIS_URL = deployment.redis_url()
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"

MEDIA_ROOT, _storage = deployment.storage(THRIFTY_HOME)
STORAGES = {
    "default": _storage,
    "staticfiles": {"BACKEND": "django.contrib.staticfiles.storage.StaticFilesStorage"},
}
DATA_UPLOAD_MAX_MEMORY_SIZE = 16 * 2**20

STATIC_URL = "/static/"
STATICFILES_DIRS = [("plotly", str(files("plotly") / "package_data"))]
WHITENOISE_USE_FINDERS = True  # Straight from the installed package, with no collectstatic.
WHITENOISE_MAX_AGE = 0  # File names carry no hash, so browsers must ask whether they changed.
# WhiteNoise streams synchronously, which is harmless for files this small.
warnings.filterwarnings("ignore", "StreamingHttpResponse must consume synchronous iterators")

AUTH_USER_MODEL = "accounts.User"
AUTHENTICATION_BACKENDS = [
    "axes.backends.AxesStandaloneBackend",
    "django.contrib.auth.backends.ModelBackend",
]
AUTH_PASSWORD_VALIDATORS = [
    {"NAME": f"django.contrib.auth.password_validation.{name}Validator"}
    for name in ("UserAttributeSimilarity", "MinimumLength", "CommonPassword", "NumericPassword")
]
LOGIN_URL = LOGOUT_REDIRECT_URL = "sign_in"
LOGIN_REDIRECT_URL = "fleet"

AXES_FAILURE_LIMIT = 10
AXES_COOLOFF_TIME = timedelta(minutes=10)
AXES_LOCKOUT_PARAMETERS = [["username", "ip_address"]]  # One person cannot lock a whole lab out.
AXES_RESET_ON_SUCCESS = True
AXES_LOCKOUT_TEMPLATE = "accounts/locked_out.html"
AXES_ENABLE_ADMIN = False

NINJA_DEFAULT_THROTTLE_RATES = {"auth": "600/m"}  # Of uploads, for each caller and web process.
NINJA_PAGINATION_CLASS = "thriftyweb.pagination.Pagination"

TIME_ZONE = "UTC"
USE_I18N = False

_formatters = {"text": logs.TextFormatter, "json": logs.JsonFormatter}
if (_log_format := deployment.text("THRIFTY_LOG_FORMAT", "text")) not in _formatters:
    raise ThriftyError(f"THRIFTY_LOG_FORMAT must be text or json, not {_log_format!r}.")
LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {
        "plain": {
            "()": _formatters[_log_format],
            "process": deployment.text("THRIFTY_PROCESS", "thriftyweb"),
        }
    },
    "handlers": {"console": {"class": "logging.StreamHandler", "formatter": "plain"}},
    "root": {"handlers": ["console"], "level": "WARNING"},
    "loggers": {
        **{name: {"level": "INFO"} for name in ("thriftyweb", "robots", "worker")},
        "django": {"level": "ERROR", "handlers": []},
        "axes": {"level": "ERROR"},
    },
}
